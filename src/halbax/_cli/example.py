"""`halbax example`."""


def example() -> None:
    raise NotImplementedError
