/*
 * ASSIGN and RELEASE: monitor/resource_ring.hpp, with two resources and three threads that go round the ring.
 * Checked: no resource has two holders; assign() fails only if all were out at some moment; none is lost at the end.
 *
 * BROKEN fills a cell with a plain store instead of a compare-and-swap.
 */
#define SIZE 2
#define THREADS 3
#define NONE 255
#define LAP(word) ((word) / SIZE)

byte cell[SIZE] = { 2, 3 }; /* lap 1, and resources 0 and 1 */
byte assign_at = SIZE, release_at = 2 * SIZE;
bool held[SIZE];
byte out;             /* assigned, and not yet back in a cell */
bool ran_dry[THREADS]; /* since this thread began its assign() */
byte finished;

inline assign(resource) {
  atomic { position = assign_at; ran_dry[_pid] = (out == SIZE) }
  do
  :: seen = cell[position % SIZE];
     if :: LAP(seen) < LAP(position) -> assert(ran_dry[_pid]); resource = NONE; break :: else fi;
     atomic {
       if
       :: assign_at == position ->
          assign_at++; out++; resource = seen % SIZE;
          if :: out == SIZE -> ran_dry[0] = true; ran_dry[1] = true; ran_dry[2] = true :: else fi;
          break
       :: else -> position = assign_at
       fi
     }
  od
}

inline release(resource) {
  stored = false;
  do
  :: stored -> break
  :: else ->
     position = release_at;
     seen = cell[position % SIZE];
     atomic {
#ifdef BROKEN
       stored = LAP(seen) < LAP(position);
#else
       stored = LAP(seen) < LAP(position) && cell[position % SIZE] == seen;
#endif
       if :: stored -> cell[position % SIZE] = LAP(position) * SIZE + resource; out-- :: else fi
     }
     atomic { if :: release_at == position -> release_at++ :: else fi; position = 0; seen = 0 }
  od
}

active [THREADS] proctype user() {
  byte turn, mine, position, seen;
  bool stored;
  for (turn : 1 .. 2) {
    assign(mine);
    if
    :: mine != NONE ->
       atomic { assert(!held[mine]); held[mine] = true }
       held[mine] = false;
       release(mine)
    :: else
    fi
  }
  atomic {
    finished++;
    assert(finished < THREADS || (release_at - assign_at == SIZE && cell[0] % SIZE != cell[1] % SIZE))
  }
}
