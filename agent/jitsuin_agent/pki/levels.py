"""The forms of a long-term signature, shared by CAdES, XAdES and PDF."""

from enum import Enum


class Level(Enum):
    """Valued by the name that users type. The JIS ladder is T, C, X, XL, A, and ETSI's is T, LT, LTA."""

    PLAIN = "plain"
    """CMS or XML-DSig that does not bind the signer's certificate."""
    BES = "bes"
    EPES = "epes"
    """BES with a signature policy. It is asked for by giving a policy."""
    T = "t"
    C = "c"
    X1 = "x1"
    X2 = "x2"
    XL = "xl"
    A = "a"
    LT = "lt"
    LTA = "lta"

    @property
    def has_timestamp(self) -> bool:
        return self not in (Level.PLAIN, Level.BES, Level.EPES)

    @property
    def has_references(self) -> bool:
        return self in (Level.C, Level.X1, Level.X2, Level.XL, Level.A)

    @property
    def without_references(self) -> "Level":
        """What is left of this level when the references are incomplete. An archive stands without them."""
        if self.is_archive or not self.has_references:
            return self
        return Level.LT if self.has_values else Level.T

    @property
    def has_values(self) -> bool:
        return self in (Level.XL, Level.A, Level.LT, Level.LTA)

    @property
    def is_baseline(self) -> bool:
        """Whether it is on ETSI's ladder only."""
        return self in (Level.LT, Level.LTA)

    @property
    def is_archive(self) -> bool:
        return self in (Level.A, Level.LTA)
