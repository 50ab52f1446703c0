"""Carries a run with `method.accuracy` from level to level: the ladder, and what each level starts from."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rheodg.accuracy.ladder import Ladder
from rheodg.accuracy.question import question
from rheodg.accuracy.verdict import Verdict
from rheodg.progress import Progress
from rheodg.runtime.errors import Diverged, InputError
from rheodg.runtime.output.earlier import Earlier, read_earlier
from rheodg.runtime.output.folder import ResultFolder
from rheodg.runtime.output.snapshot import Snapshot

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from rheodg.case.model import Case
    from rheodg.runtime.schemes.flow import Flow
    from rheodg.runtime.schemes.problem import Problem


class Search:
    """`saved` is the header of the checkpoint to resume from. All ranks make the same calls."""

    def __init__(
        self, case: Case, folder: ResultFolder | None, saved: dict[str, Any] | None, comm: Comm
    ) -> None:
        self.folder, self.comm, self._progress = folder, comm, Progress(speaks=comm.rank == 0)
        state = saved and saved.get("accuracy")
        if folder and saved and not state:
            raise InputError(
                f"{folder.path} was run without method.accuracy, so there are no levels to resume.\n"
                "Start again with --overwrite, and with flow.start_from if the flow is steady."
            )
        self._ladder, self._is_steady, self._is_new = Ladder(case, state), case.time.steady, not saved
        self._verdict: Verdict | None = None
        self._earlier: Earlier | None = None
        if folder and state and state["start"]:
            self._earlier = Earlier(folder.kept_start(state["start"]["pieces"]), state["start"]["outlets"])

    def state(self, case: Case) -> dict[str, Any]:
        """For the checkpoint of a level, whose case this is."""
        earlier = None if self._is_steady else self._earlier
        start = earlier and {"pieces": len(earlier.pieces), "outlets": earlier.outlets}
        return self._ladder.state() | {"question": question(case), "start": start}

    def summary(self) -> dict[str, Any]:
        return self._verdict.summary() if self._verdict else {}

    def open_level(self) -> Case:
        ladder = self._ladder
        self._progress.say(f"Level {len(ladder.levels) + 1}: {ladder.describe(ladder.level)}")
        return ladder.case(ladder.level)

    def origin(self, problem: Problem) -> Earlier | None:
        if self._is_new and not self._earlier:
            self._earlier = read_earlier(problem, self.comm)
        return self._earlier

    def begin(self, case_text: str) -> None:
        """Before a level's first checkpoint. The first level clears the folder, which may be its origin."""
        assert self.folder
        self.folder.frames = {}
        if self._is_new:
            self.folder.begin(case_text, resuming=False)
            if self._earlier and not self._is_steady:
                self.folder.keep_start(self._earlier.pieces)
                self._earlier = replace(
                    self._earlier, pieces=self.folder.kept_start(len(self._earlier.pieces))
                )
        self._is_new = False

    def goes_on_after(self, error: Diverged) -> bool:
        """Whether another level takes the place of one that failed."""
        cause = str(error).rpartition("\n")[0].replace("\n", " ") or str(error)  # without the advice
        if goes_on := self._ladder.after_failure(cause):
            self._progress.say(f"This level failed. {cause}")
        return goes_on

    def final_verdict(self, flow: Flow, snapshot: Snapshot, values: dict[str, Any]) -> Verdict | None:
        """On a level that has run to its end. None if another is needed, which `move_on` then turns to."""
        verdict = self._verdict = Verdict(self._ladder, flow, snapshot, values)
        if not verdict.following:
            return verdict
        if verdict.is_known:
            self._progress.say(f"So far {verdict.worst()}.")
        if self._is_steady:
            own = replace(snapshot, fields={name: snapshot.fields[name] for name in flow.fields})
            # A finer mesh is shared out anew among the ranks.
            pieces = [own] if verdict.following.refine == verdict.level.refine else self.comm.allgather(own)
            self._earlier = Earlier([piece for piece in pieces if len(piece.points)] or [own])
        return None

    def move_on(self) -> None:
        assert self._verdict and self._verdict.following
        self._ladder.levels.append(self._verdict.level)
        self._ladder.level, self._verdict = self._verdict.following, None
