"""`halbax export`."""


def export() -> None:
    raise NotImplementedError
