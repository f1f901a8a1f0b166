#include "drivers/offload/program.hpp"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <sys/mman.h>

#include <deque>
#include <random>
#include <system_error>

#include "monitor/monitor.hpp"

/// The compiled program. The build generates this function.
std::span<const unsigned char> mesagate_tc_object();

namespace mesagate::offload {
namespace {

constexpr std::size_t kSlots = std::size_t{2} * kMostOffloadedFlows;

struct CloseObject {
  void operator()(bpf_object* object) const { ::bpf_object__close(object); }
};
struct UnmapSlots {
  void operator()(FlowSlot* slots) const { ::munmap(slots, kSlots * sizeof(FlowSlot)); }
};

bpf_tc_hook ingress_hook(std::uint32_t device) {
  bpf_tc_hook hook{};
  hook.sz = sizeof hook;
  hook.ifindex = static_cast<int>(device);
  hook.attach_point = BPF_TC_INGRESS;
  return hook;
}

class LoadedProgram final : public Program {
 public:
  LoadedProgram() {
    ::libbpf_set_print(nullptr);  // it would write to standard error, past the log
    object_.reset(::bpf_object__open_mem(mesagate_tc_object().data(), mesagate_tc_object().size(), nullptr));
    if (!object_ || ::bpf_object__load(object_.get()) != 0) fail("cannot load the TC program");
    program_ = ::bpf_program__fd(::bpf_object__find_program_by_name(object_.get(), "mesagate"));
    rules_v4_ = ::bpf_object__find_map_fd_by_name(object_.get(), "rules_v4");
    rules_v6_ = ::bpf_object__find_map_fd_by_name(object_.get(), "rules_v6");
    void* memory = ::mmap(nullptr, kSlots * sizeof(FlowSlot), PROT_READ | PROT_WRITE, MAP_SHARED,
                          ::bpf_object__find_map_fd_by_name(object_.get(), "slots"), 0);
    if (memory == MAP_FAILED) fail("cannot map the TC program's counters");  // NOLINT(performance-no-int-to-ptr)
    slots_.reset(static_cast<FlowSlot*>(memory));
  }

  [[nodiscard]] int descriptor() const override { return program_; }

  [[nodiscard]] int add_qdisc(std::uint32_t device) const override {
    bpf_tc_hook hook = ingress_hook(device);
    const int result = ::bpf_tc_hook_create(&hook);
    return result == -EEXIST ? 0 : -result;
  }

  [[nodiscard]] int attach(std::uint32_t device, std::uint16_t priority, std::uint32_t handle) const override {
    const bpf_tc_hook hook = ingress_hook(device);
    bpf_tc_opts filter{};
    filter.sz = sizeof filter;
    filter.prog_fd = program_;
    filter.flags = BPF_TC_F_REPLACE;
    filter.handle = handle;
    filter.priority = priority;
    return -::bpf_tc_attach(&hook, &filter);
  }

  std::optional<Entry> add(const RewriteRules& rules) override {
    const std::optional<Entry> entry = take_entry();
    if (!entry) return std::nullopt;
    if (insert(*entry, rules, Direction::requests)) {
      if (insert(*entry, rules, Direction::replies)) return entry;
      erase(rules, Direction::requests);
    }
    entries_.enter()->returned.push_back(*entry);
    return std::nullopt;
  }

  void remove(Entry entry, const RewriteRules& rules) override {
    for (const Direction direction : kDirections) erase(rules, direction);
    entries_.enter()->returned.push_back(entry);
  }

  RuleState rule_state(Entry entry, Direction direction) override {
    return RuleState(slots_.get()[index_of(entry, direction)]);
  }

 private:
  struct Entries {
    std::uint32_t never_used = 0;  // the first of those
    std::deque<Entry> returned;
    std::mt19937 random{std::random_device()()};
  };

  [[noreturn]] static void fail(const char* what) { throw std::system_error(errno, std::generic_category(), what); }

  static std::uint32_t index_of(Entry entry, Direction direction) {
    return 2 * static_cast<std::uint32_t>(entry) + static_cast<std::uint32_t>(direction);
  }

  // The entry that has been free for longest is taken, since a CPU may just now be using a rule that has been removed.
  std::optional<Entry> take_entry() {
    auto in = entries_.enter();
    if (in->never_used < kMostOffloadedFlows) in->returned.push_front(Entry{in->never_used++});
    if (in->returned.empty()) return std::nullopt;
    const Entry entry = in->returned.front();
    in->returned.pop_front();
    for (const Direction direction : kDirections) rule_state(entry, direction).reset(static_cast<__u32>(in->random()));
    return entry;
  }

  [[nodiscard]] int table_for(const RewriteRules& rules) const { return rules.is_ipv6() ? rules_v6_ : rules_v4_; }

  [[nodiscard]] bool insert(Entry entry, const RewriteRules& rules, Direction direction) const {
    FlowRule rule = rules.rule(direction);
    rule.slot = index_of(entry, direction);
    return ::bpf_map_update_elem(table_for(rules), &rules.key(direction), &rule, BPF_NOEXIST) == 0;
  }

  void erase(const RewriteRules& rules, Direction direction) const {
    ::bpf_map_delete_elem(table_for(rules), &rules.key(direction));
  }

  std::unique_ptr<bpf_object, CloseObject> object_;
  int program_ = -1;  // the object owns these descriptors
  int rules_v4_ = -1;
  int rules_v6_ = -1;
  std::unique_ptr<FlowSlot, UnmapSlots> slots_;
  Monitor<Entries> entries_{"offload entries"};
};

}  // namespace

std::shared_ptr<Program> Program::load() { return std::make_shared<LoadedProgram>(); }

}  // namespace mesagate::offload
