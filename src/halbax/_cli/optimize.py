"""`halbax optimize`."""


def optimize() -> None:
    raise NotImplementedError
