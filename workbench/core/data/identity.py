"""Who was measured, when and by whom."""

from workbench.core.record import record


@record("identity")
class Identity:
    """All is text, and empty if unknown. Dates are as 1970-12-31. `others` are further names and
    numbers that point to a person, such as the referring physician."""

    given_name: str = ""
    family_name: str = ""
    id: str = ""
    birth_date: str = ""
    sex: str = ""
    hand: str = ""
    measurement_date: str = ""
    operator: str = ""
    comments: str = ""
    others: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.given_name} {self.family_name}".strip()
