"""The sensor on a host. Internal: call it through `ecgcs`, whose interface is the stable one."""
