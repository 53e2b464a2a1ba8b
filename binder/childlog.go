package binder

import "github.com/gobinder/gobinder/internal/childlog"

// A service or plugin sends its records to the program that started it, unless it sets a logger of its own.
// This cannot wait for Connect, since loggers are derived from the default one before that.
func init() { childlog.Install() }
