"""`python -m halbax`."""

from halbax._cli.app import main

main()
