/*
 * The naked notify: monitor/wait.hpp, with the inbox of packet/inbox.hpp on top.
 * Producers push and, if the queue was empty, set the switch. The consumer drains the queue and sleeps on the switch.
 * A lost wake-up leaves the consumer asleep with an item in the queue, which Spin reports as an invalid end state.
 *
 * BROKEN forgets a notify that finds no sleeper, which is the race that the wakeup-waiting switch exists to close.
 */
#define PRODUCERS 2
#define EACH 2

byte queued, taken;
bool on, sleeper; /* the futex word */
byte pokes;
bool in_kernel;

active [PRODUCERS] proctype producer() {
  byte sent;
  bool was_empty, must_wake;
  for (sent : 1 .. EACH) {
    atomic { was_empty = (queued == 0); queued++ }
    if
    :: was_empty ->
#ifdef BROKEN
       atomic { must_wake = !on && sleeper; on = on || sleeper }
#else
       atomic { must_wake = !on && sleeper; on = true }
#endif
       if :: must_wake -> in_kernel = false :: else fi
    :: else
    fi
  }
}

/* Another thread's stop request or abort makes all sleepers look again. */
active proctype poker() {
  if :: pokes++; in_kernel = false :: skip fi
}

active proctype consumer() {
  bool seen_on;
  byte seen_pokes;
  do
  :: atomic { queued > 0 -> taken = taken + queued; queued = 0 }
  :: taken == PRODUCERS * EACH -> break
  :: queued == 0 && taken < PRODUCERS * EACH ->
     sleeper = true;
     do
     :: atomic { seen_on = on; seen_pokes = pokes }
        if
        :: seen_on -> on = false; break
        :: else ->
           atomic { in_kernel = (on == seen_on && pokes == seen_pokes) } /* FUTEX_WAIT compares, then sleeps */
           !in_kernel
        fi
     od;
     sleeper = false
  od
}
