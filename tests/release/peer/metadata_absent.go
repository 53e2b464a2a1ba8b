//go:build release_29b4c31

package main

import "context"

func withMetadata(ctx context.Context, _, _ string) context.Context { return ctx }

func metadata(context.Context, string) string { return "" }
