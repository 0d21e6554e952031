"""`halbax show`."""


def show() -> None:
    raise NotImplementedError
