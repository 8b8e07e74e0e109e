"""Packets to ECG. Internal: call it through `ecgcs`, whose interface is the stable one."""
