"""The runs toward method.accuracy."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from rheodg.accuracy.question import check_same_question
from rheodg.accuracy.search import Search
from rheodg.doubts import collected
from rheodg.job import Job, Result
from rheodg.runtime.errors import Diverged
from rheodg.runtime.output.earlier import Earlier
from rheodg.runtime.output.folder import ResultFolder

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from rheodg.case.model import Case


class _Level(Job):
    """One of the runs toward method.accuracy. Each takes the place of the one before in the folder."""

    def __init__(self, search: Search, resume: bool, overwrite: bool, logged: list[str]) -> None:
        self.search, self.case = search, search.open_level()
        super().__init__(self.case, search.folder, resume, overwrite, search.comm, perf_counter(), logged)

    def origin(self) -> Earlier | None:
        return self.search.origin(self.problem)

    def begin(self, folder: ResultFolder, case_text: str, resuming: bool) -> None:
        if resuming:
            folder.begin(case_text, resuming)
            return
        self.search.begin(case_text)
        self.write_checkpoint(folder, "interrupted")  # which alone records the levels so far
        folder.begin(case_text, resuming=True)
        folder.write_summary(self.summary("interrupted"))

    def notes(self) -> dict[str, Any]:
        return {"accuracy": self.search.state(self.case)}

    def check_resumable(self, saved: dict[str, Any], path: Path) -> None:
        super().check_resumable(saved, path)
        check_same_question(saved["accuracy"]["question"], self.case, path)

    def summary(self, status: str) -> dict[str, Any]:
        return super().summary(status) | self.search.summary()

    def result(self) -> Result | None:
        """None if another level follows."""
        with self.stop.listening() if self.folder else nullcontext():
            try:
                status = self.take_steps()
            except Diverged as error:
                if self.search.goes_on_after(error):
                    return None
                self.finish("diverged", str(error))
                raise
            if status != "completed":
                return self.finish(status)
            if verdict := self.search.final_verdict(self.flow, self.monitors.snapshot(), self.record.values):
                result = self.finish(verdict.status, *verdict.faults())
                self.progress.say(verdict.table())
                return result
            if self.folder:
                self.write_checkpoint(self.folder, "interrupted")
            if self.comm.allreduce(bool(self.stop)):
                return self.finish("interrupted")
        self.search.move_on()
        return None


def run_to_accuracy(
    case: Case, folder: ResultFolder | None, resume: bool, overwrite: bool, comm: Comm
) -> Result:
    search = Search(case, folder, folder.inspect(resume, overwrite) if folder else None, comm)
    while True:
        with collected() as logged:  # a level's warnings end with it
            if result := _Level(search, resume, overwrite, logged).result():
                return result
        resume, overwrite = False, True
