/*
 * Signal-and-urgent-wait with timeouts: monitor/hand_over_lock.cpp, entry_policy.hpp and Entry::wait_in.
 * Givers add a token and signal. Takers wait once, without looking again; one of them may time out at any moment.
 * Checked: mutual exclusion; a signalled taker finds its token; no newcomer sees a token while a taker waits; the
 * signaller comes back before any newcomer; and nobody is left asleep (an invalid end state).
 *
 * BROKEN lets a waiter whose time ran out report the timeout although a signal chose it meanwhile.
 */
#define NOBODY 255
#define THREADS 4

bool locked;
byte heir = NOBODY;
bool aside[THREADS]; /* blocked on a word that bears the heir's id */
bool woken[THREADS], signalled[THREADS];
chan waiters = [2] of { byte };
chan urgent = [2] of { byte };
byte tokens, inside;

inline enter() {
  do
  :: atomic { !locked -> locked = true }
     if
     :: heir != NOBODY && heir != _pid -> aside[_pid] = true; locked = false; !aside[_pid]
     :: else -> break
     fi
  od;
  if
  :: heir == _pid -> heir = NOBODY; aside[0] = false; aside[1] = false; aside[2] = false; aside[3] = false
  :: else -> assert(empty(urgent) && (tokens == 0 || empty(waiters)))
  fi;
  inside++;
  assert(inside == 1)
}

inline leave() {
  inside--;
  if :: heir == NOBODY && len(urgent) > 0 -> urgent ? heir :: else fi;
  locked = false
}

/* Process 0 is the hasty one. */
active [2] proctype taker() {
  bool timed_out;
  enter();
  if
  :: tokens > 0 -> tokens--
  :: else ->
     waiters ! _pid;
     leave();
     if :: woken[_pid] :: _pid == 0 -> timed_out = true fi;
     enter();
     if
#ifdef BROKEN
     :: signalled[_pid] && timed_out -> skip
#endif
     :: signalled[_pid] -> assert(tokens > 0); tokens--
     :: else -> waiters ?? eval(_pid)
     fi
  fi;
  leave()
}

active [2] proctype giver() {
  byte first;
  enter();
  tokens++;
  if
  :: len(waiters) > 0 ->
     waiters ? first;
     signalled[first] = true;
     woken[first] = true;
     heir = first;
     urgent ! _pid;
     leave();
     enter()
  :: else
  fi;
  leave()
}
