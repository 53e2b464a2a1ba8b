//go:build linux

// Package faults tests crashes, overload and faulty peers, against brokers and processes that the
// tests start themselves.
package faults
