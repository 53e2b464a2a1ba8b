//go:build !release_29b4c31

package main

import "github.com/gobinder/gobinder/binder"

var withMetadata, metadata = binder.WithMetadata, binder.Metadata
