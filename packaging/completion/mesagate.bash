# shellcheck shell=bash
# Completes mesagate and mesagate-gen. The commands and options come from the program's own --help.
_mesagate() {
  local program=${1/#\~\//$HOME/} word=$2 before=$3 command=() choices
  COMPREPLY=()
  if ((COMP_CWORD > 1)); then command=("${COMP_WORDS[1]}"); fi
  if [[ $before == = ]]; then before=${COMP_WORDS[COMP_CWORD - 2]}; fi
  if [[ ${command[*]} == echo && $before == --dns ]]; then before=; fi # there it takes no file

  case $before in
    -c | --config | -w | --write | --control | --payload | --pcap | --dns)
      compopt -o filenames 2>/dev/null
      mapfile -t COMPREPLY < <(compgen -f -- "$word")
      return
      ;;
    --pacing) choices="constant poisson" ;;
    *)
      choices=$("$program" "${command[@]}" --help 2>/dev/null | awk -v before="$before" '
        /^  [a-z]/ { found = found " " $1 }
        /^  -/ {
          if (index("," $1 ",", "," before ",") && $0 ~ /^  [^ ]+ [A-Z]+([ :=]|$)/) takes_value = 1
          gsub(",", " ", $1)
          found = found " " $1
        }
        END { if (!takes_value) print found }')
      ;;
  esac
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}
complete -F _mesagate mesagate mesagate-gen
