#compdef mesagate mesagate-gen
# The commands and options come from the program's own --help.
local -a subcommand choices
local line name

case $words[CURRENT-1] in
  -c | --config | -w | --write | --control | --payload | --pcap) _files; return ;;
  --dns) if [[ $words[2] != echo ]]; then _files; return; fi ;;
  --pacing) compadd constant poisson; return ;;
esac

((CURRENT > 2)) && subcommand=($words[2])
for line in ${(f)"$(${~words[1]} $subcommand --help 2>/dev/null)"}; do
  [[ $line == '  '[-a-z]* ]] || continue
  for name in ${(s:,:)${${=line}[1]}}; do
    # The description starts in column 31, unless a long option has pushed it to the next line.
    if [[ $line[30] == ' ' && $line[31] == [A-Z] ]]; then choices+=("$name:$line[31,-1]"); else choices+=($name); fi
  done
done
_describe 'command or option' choices
