ENTRY(run)
SECTIONS {
    .harness 0x1000 : { *(.harness) }
    .flash 0x10000 : {
        *ecgcs_log.o(.text .text.* .rodata .rodata.* .srodata .srodata.*)
        log_end = .;
        *(.text .text.* .rodata .rodata.* .srodata .srodata.*)
    }
    .ram 0x20000000 : { *(.data .data.* .bss .bss.* .sdata .sdata.* .sbss .sbss.*) }
    /DISCARD/ : { *(.ARM.exidx .ARM.exidx.* .ARM.extab .ARM.extab.* .eh_frame .eh_frame_hdr) }
}
