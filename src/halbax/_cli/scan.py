"""`halbax scan`."""


def scan() -> None:
    raise NotImplementedError
