"""The release of halbax, which also marks the files that it writes."""

__version__ = "0.2.0"
