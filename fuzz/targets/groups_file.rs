#![no_main]
lwpir_fuzz::target!(groups_file);
