//go:build !race

package binder_test

const raceDetector = false
