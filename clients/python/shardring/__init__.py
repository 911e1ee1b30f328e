"""Lets a Python program take part in a shardring ring.

shardring is a Kubernetes operator that divides keys among pods. Each key hashes to a position, and
the operator gives each pod some ranges of positions. It moves ranges when pods come and go, and
publishes the owner of every range in a document called the assignment.

A pod that does work runs `shardring agent` as a sidecar. The agent talks to Kubernetes, and this
package talks to the agent.

Working by shard number
-----------------------

If your work comes in numbered partitions, write one function. It is called in a thread for each
shard that the pod owns, and must return when `stop` is set::

    def work(shard, stop):
        while not stop.wait(1):
            process(shard.number, shard.count, shard.epoch)

    run_shards(work)  # This blocks until SIGTERM.

`run_shards_async` does the same with asyncio tasks.

Owning keys
-----------

A program that manages ranges of keys itself uses a `Worker`, which calls your functions when the
pod gains or loses a range::

    def acquire(grant):
        start_work(grant.range)

    def release(grant):
        stop_work_and_wait(grant.range)

    worker = Worker(acquire, release)
    signal.signal(signal.SIGTERM, lambda *_: worker.stop())
    worker.run()  # This blocks until `stop`, so do the work in other threads.

A range can move at any time, so check the key before each piece of work::

    grant = worker.owns(key)
    if grant is None:
        raise NotMine(key)
    store.write(key, value, grant.epoch)

The epoch is a number that rises whenever the key changes owner. Storage that refuses a write with a
lower epoch than it has seen is safe from a previous owner that was paused.

What a move promises depends on the ring's handoff mode. Under Exclusive handoff, the next owner
starts only after `release` has returned, or after this pod has lost its Lease. Under Immediate
handoff, the next owner starts at once, so two pods may briefly work on the same key.

Finding a key's owner
---------------------

A program that only sends requests to owners needs no agent. It reads assignment.json from the
ring's ConfigMap, again whenever that changes, and looks keys up::

    assignment = Assignment(text)
    owner = assignment.lookup(key).owner
    if owner is not None:
        send(owner.address, key)

The package logs to the logger named "shardring".
"""

# The private modules, each of which imports only from those above it:
#
#   _clock          a clock that goes on through a suspend
#   _wakeup         waking a thread, even from a signal handler
#   _ranges         hashes, ranges and grants, and arithmetic on them
#   _assignment     reading an assignment, and looking keys up
#   _answer         what the agent says about this pod
#   _agent          HTTP requests to the agent
#   _progress       how far the callbacks have got, shared between the threads
#   _warmer         the threads that call `warm`
#   _poller         the thread that asks the agent, which keeps the Lease
#   _acknowledger   the thread that posts `acquired`, `released` and `warm`
#   _session        one stay in the ring: the progress and those two threads
#   _worker         the public Worker, and the loop that calls `acquire` and `release`
#   _shards         the public Shard, and which whole shards a list of grants has
#   _failures       the back-off of the shards that fail, and the message about them
#   _shard_progress which calls of a shard's function are running, and which may start
#   _reporter       the thread that posts `trouble`
#   _shard_runner   the thread that starts those calls, and leaves the ring at the end
#   _signals        stopping on SIGTERM and Ctrl-C
#   _threads        the public run_shards
#   _tasks          the public run_shards_async

from ._agent import RefusedError
from ._assignment import Assignment, Member, Route
from ._ranges import Grant, Range
from ._shards import Shard
from ._tasks import run_shards_async
from ._threads import run_shards
from ._worker import Worker

__all__ = [
    "Assignment",
    "Grant",
    "Member",
    "Range",
    "RefusedError",
    "Route",
    "Shard",
    "Worker",
    "run_shards",
    "run_shards_async",
]
