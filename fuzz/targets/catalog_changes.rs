#![no_main]
lwpir_fuzz::target!(catalog_changes);
