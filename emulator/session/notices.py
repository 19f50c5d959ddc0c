"""What the user must be told about a run."""

import logging

_log = logging.getLogger("a2fleet.session")


class Notices:
    """One text for each subject. The first on a subject is also logged, so changing figures cannot flood."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}
        self._logged: set[str] = set()

    def post(self, subject: str, text: str | None) -> None:
        """Replace what is said on this subject. None withdraws it."""
        if text is None:
            self._texts.pop(subject, None)
            return
        self._texts[subject] = text
        if subject not in self._logged:
            self._logged.add(subject)
            _log.warning("%s", text)

    def texts(self) -> list[str]:
        """Those that hold now, oldest first."""
        return list(self._texts.values())
