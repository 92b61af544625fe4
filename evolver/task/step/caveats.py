"""What the baselines that `task new` writes without a system file cannot know."""

from evolver.task.step.task import Task

_GENERAL = {"observations", "mean", "least-squares", "smoothing", "alpha-beta", "kalman"}


def baseline_caveat(task: Task) -> str | None:
    """Why it is easy to beat them, if they cannot use the physics that links the task's signals."""
    spec, observation = task.csv, task.problem.observation
    if not (spec and task.is_log and {"smoothing"} <= task.baselines.keys() <= _GENERAL):
        return None
    filtered = [observation] if spec.truth else [sensor.name for sensor in spec.sensors]
    ignored = [name for name in spec.columns if name not in filtered]
    if spec.truth and observation is None:
        reason = "no sensor measures the truth itself, and they only map the readings linearly"
    elif ignored:
        columns = [column for name in ignored for column in spec.columns[name]]
        reason = f"they ignore {', '.join(columns[:4])}{' and more' * (len(columns) > 4)}"
    elif len(filtered) > 1:
        reason = "they filter each sensor alone"
    else:
        return None
    return (
        f"The baselines cannot use the physics: {reason}. So beating them proves little. For a "
        "tuned extended Kalman filter to beat, give `task new` the equations with --system."
    )
