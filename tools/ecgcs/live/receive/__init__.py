"""Takes packets from a pipe, a serial port or Bluetooth, to a file and a server."""
