#![no_main]
lwpir_fuzz::target!(site_contents);
