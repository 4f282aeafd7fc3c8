/*
 * Writers, the flusher, back-pressure and checkpoints: does everyone get on in the end?
 * ci/spin checks it, and docs/liveness.md says which code each part stands for.
 *
 * There are two pages, each a group of its own, and the write cache is full when both are dirty.
 * Fairness: a process that can go on does so in the end, and a lock goes to its waiters in turn.
 *
 * Two switches each put in a fault that the properties must find:
 *   NO_DEADLINE         a dirty group never falls due
 *   LATE_BACK_PRESSURE  a writer is slowed after it has taken a latch
 */

#define CHECKPOINTING 2

/* The two page latches and the checkpoint lock. The head of a queue holds its lock. */
chan queue[3] = [3] of { pid };
bool waiting[3];

mtype = { clean, recent, old };
mtype group[2] = clean;
bool due[2];
bool log_is_long;
/* A writer holds one page and waits for the other. */
bool wants_second;

#define dirty(p) (group[p] != clean)

/* Taking a lock is two steps. Each may share its d_step with the test or the work next to it. */
inline join(l) { queue[l]!_pid; waiting[_pid] = true }
inline await(l) { queue[l]?[eval(_pid)] -> waiting[_pid] = false }
inline lock(l) { d_step { join(l) }; d_step { await(l) } }
inline unlock(l) { queue[l]?_ }

inline write_out(p) { group[p] = clean; due[p] = false }

/* Waits for one page, holding no other. */
inline flush_waiting(is_chosen, p) {
    d_step { is_chosen -> join(p) }
    d_step { await(p); write_out(p); unlock(p) }
}

inline flush_if(is_chosen, p) {
    if
    :: flush_waiting(is_chosen, p)
    :: else
    fi
}

inline checkpoint(is_wanted) {
    d_step { is_wanted -> join(CHECKPOINTING) }
    d_step { await(CHECKPOINTING); log_is_long = false }
    flush_if(dirty(0), 0);
    flush_if(dirty(1), 1);
    unlock(CHECKPOINTING)
}

inline make_room() {
    if
    :: checkpoint(true) /* The log is past its limit, or the user asks for one. */
    :: true
    fi;
    do
    :: flush_waiting(dirty(0) && dirty(1), 0)
    :: flush_waiting(dirty(0) && dirty(1), 1)
    :: else -> break
    od
}

/* Commits a change of the page, or rolls it back. */
inline finish(p) {
    if
    :: d_step { group[p] = recent; unlock(p) }
    :: d_step { group[p] = recent; log_is_long = true; unlock(p) }
    :: unlock(p)
    fi
}

/* The two writers take the pages in opposite orders. */
active [2] proctype Writer() {
    bit first = _pid, second = 1 - _pid;
    do
    ::
#ifdef LATE_BACK_PRESSURE
        lock(first); make_room();
#else
        make_room(); lock(first);
#endif
        if
        :: finish(first)
        :: d_step { !wants_second -> wants_second = true; join(second) }
           d_step { await(second); wants_second = false }
           finish(first); finish(second)
        /* Waiting would close a cycle: give way, and let the other finish. */
        :: d_step { wants_second -> unlock(first); join(second) }
           d_step { await(second); unlock(second) }
        fi
    od
}

/* A round passes over a recent group, which loses its bit, and over a busy one. */
inline visit(p) {
    d_step {
        if
        :: group[p] == recent -> group[p] = old
        :: group[p] == old && len(queue[p]) == 0 -> write_out(p)
        :: else
        fi
    }
}

active proctype Flusher() {
    do
    :: if
       :: checkpoint(log_is_long)
       :: else
       fi;
       flush_if(due[0], 0);
       flush_if(due[1], 1);
       visit(0);
       visit(1)
    od
}

#ifndef NO_DEADLINE
active proctype Clock() {
    do
    :: d_step { due[0] != dirty(0) || due[1] != dirty(1) -> due[0] = dirty(0); due[1] = dirty(1) }
    od
}
#endif

ltl progress { ([] <> !dirty(0)) && ([] <> !dirty(1)) }
ltl no_deadlock { ([] <> !waiting[0]) && ([] <> !waiting[1]) && ([] <> !waiting[2]) }
