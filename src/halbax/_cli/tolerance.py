"""`halbax tolerance`."""


def tolerance() -> None:
    raise NotImplementedError
