package main

import (
	"testing"

	"github.com/gobinder/gobinder/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestOutput(t *testing.T) {
	exampletest.Run(t, `connected
inout:    Beowulf was given the id 1
listener: heard of Beowulf
out:      found is true, book is {ID:1 Title:Beowulf Author:Anonymous}
in:       not removed: security error: user # (pid #) lacks the permission "books.remove"
killed the service; a call to it gives: binder: dead object
connected to a new service, whose shelf is empty
inout:    Gilgamesh was given the id 1
listener: heard of Gilgamesh
`)
}
