#![no_main]
lwpir_fuzz::target!(records_block);
