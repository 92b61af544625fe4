"""The sources of candidates, behind one ask/tell interface."""
