"""Running HiGHS inside a process that is also the user's."""

from typing import Any

import highspy


def run_serially(highs: Any) -> None:
    """Solve with no pool of threads, and leave HiGHS as it was found.

    HiGHS sets up its scheduler at a thread's first solve, by default with half the cores, and from then on refuses
    any other number of threads. So ours is taken down again, and one that the user's own code has set up is joined.
    """
    highs.setOptionValue("threads", 1)
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
        highs.setOptionValue("threads", 0)
        highs.run()
    else:
        highspy.Highs.resetGlobalScheduler(True)
