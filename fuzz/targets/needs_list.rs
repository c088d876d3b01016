#![no_main]
lwpir_fuzz::target!(needs_list);
