"""The gate: checks a candidate's source and rewrites it in one normal form. It runs nothing."""

from sandbox.gate.admission import Admitted, admit, reorder
from sandbox.gate.advice import LANGUAGE
from sandbox.gate.entry import entry_name
from sandbox.gate.rejection import Rejection

__all__ = ["LANGUAGE", "Admitted", "Rejection", "admit", "entry_name", "reorder"]
