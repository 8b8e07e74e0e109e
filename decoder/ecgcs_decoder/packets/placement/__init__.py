"""The one rule that gives packets their run and window, for files, live decoding and the server.

It depends on the packets and their order alone, so a log of them rebuilds every place.

- A repeat changes nothing.
- Packets that follow each other form a packet sequence, and take their place from it.
- Any other packet is pending until a control packet confirms its sequence, unless format 2 names
  its place in full.
- A packet never displaces another. One that contradicts its run is pending too. It turns out to
  belong to a restart, or else it is doubtful for good.

"Placing packets" in docs/format-2.md gives the rule in full. Start reading at `receiver`, which
hands each packet to `format_1` or `format_2`. They are made of the steps in `repeats`, `rows` and
`settling`, which all work on the data in `state`.
"""
