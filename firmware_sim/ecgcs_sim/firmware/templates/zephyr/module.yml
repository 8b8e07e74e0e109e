name: ecgcs
build:
  cmake: .
