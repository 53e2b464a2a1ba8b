package aidl_test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/gobinder/gobinder/aidl"
)

// TestMissingTypes runs code generated with some types missing against code that has them.
func TestMissingTypes(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	module := newModule(t)
	readTree(t, "testdata/missing").write(t, filepath.Join(module, "missing"))
	whole := aidl.Config{
		Inputs: []string{"testdata/missing/app"}, Roots: []string{"testdata/missing/lib"}, OutDir: filepath.Join(module, "whole"),
	}
	// The flags for Intent and Messenger are those that the error gives.
	_, err := aidl.Generate(whole)
	whole.Types = map[string]string{}
	for _, flag := range regexp.MustCompile(`--type (\S+)=(\S+),`).FindAllStringSubmatch(fmt.Sprint(err), -1) {
		whole.Types[flag[1]] = flag[2]
	}
	_, err = aidl.Generate(whole)
	must(t, err)
	_, err = aidl.Generate(aidl.Config{Inputs: whole.Inputs, OutDir: filepath.Join(module, "partial"), Types: whole.Types, AllowMissing: true})
	must(t, err)
	goCommand(t, module, "test", "./missing")
}
