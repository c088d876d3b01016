//! A local web server through which a browser, pip or curl can use an lwpir collection.
