#![no_main]
lwpir_fuzz::target!(saved_sets);
