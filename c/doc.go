// Package c holds Android's ashmem API as a C library over memfd, and its cgo binding.
//
// A C program includes ashmem.h and compiles ashmem.c; the header is the reference. The Go
// functions exist only when cgo is on, and their errors wrap the library's errno. Most Go programs
// want package shm, which works either way.
package c
