"""Boards on Bluetooth, through aiobmsble. Nothing here imports it before it is needed."""
