#![no_main]
lwpir_fuzz::target!(wavelet);
