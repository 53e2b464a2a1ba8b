package aidl_test

import (
	"testing"

	"github.com/gobinder/gobinder/aidl"
)

func TestImportThatGainsAPlaceholderIsNamed(t *testing.T) {
	for _, typ := range []string{"Duration", "Blob", "Stamp", "Address"} {
		eachAge(t, func(t *testing.T, age func()) {
			project(t, modules)
			tree{"lib/base/IDone.aidl": "package base; interface IDone { void done(in " + typ + " v); }"}.write(t, ".")
			run(t, aidl.Config{Types: map[string]string{"base.Stamp": "time.Time", "base.Address": "net/netip.Addr"}}, "lib")
			age()
			cfg := aidl.Config{AllowMissing: true, Roots: []string{"lib"}, Inputs: []string{"app"}, OutDir: "gen"}
			warnings, err := aidl.Generate(cfg)
			if err != nil {
				wantError(t, err, "was generated with --type base."+typ)
				return
			}
			wantText(t, warnings[len(warnings)-1], "gen/base/idone_aidl.go had no placeholder for base."+typ)
		})
	}
}

func TestImportWhoseStringsChangeIsNamed(t *testing.T) {
	project(t, modules)
	tree{"lib/base/IDone.aidl": "package base; interface IDone { void done(String s); }"}.write(t, ".")
	plain, nullable := aidl.Config{Roots: []string{"lib"}}, aidl.Config{Roots: []string{"lib"}, NullableStrings: true}
	wantQuiet(t, run(t, plain, "lib")+run(t, nullable, "lib")+run(t, nullable, "app"))
	wantText(t, run(t, plain, "app"), "gen/base/idone_aidl.go was generated with --nullable-strings")
	wantText(t, run(t, nullable, "app"), "gen/base/idone_aidl.go was generated without --nullable-strings")
}

func TestRenamedInterfaceKeepsItsOwnDescriptor(t *testing.T) {
	project(t, tree{
		"old/ILamp.aidl":  `package a; @Descriptor("lamp") interface ILamp { void link(ILamp next); }`,
		"new/ILight.aidl": `package a; @Descriptor("lamp") interface ILight { void link(ILight next); }`,
	})
	cfg := aidl.Config{Inputs: []string{"new"}, CheckAPI: "old"}
	_, err := aidl.Generate(cfg)
	must(t, err)
	tree{"new/ILight.aidl": `package a; @Descriptor("lamp") interface ILight { void link(int next); }`}.write(t, ".")
	_, err = aidl.Generate(cfg)
	wantError(t, err, "a.ILamp: method link")
}
