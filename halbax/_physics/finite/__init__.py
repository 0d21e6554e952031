"""Magnets of finite length in an endless tube: prisms, the tube's modes, and recoil in 3D."""
