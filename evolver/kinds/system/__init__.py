"""The kind of a log with a system file, whose programs are changes to its tuned EKF."""
