#![no_main]
lwpir_fuzz::target!(proxy);
