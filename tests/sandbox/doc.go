//go:build linux

// Package sandbox tests brokers and clients in user namespaces, without /proc, and under system call
// filters that imitate a faulty kernel.
package sandbox
