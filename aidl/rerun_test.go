package aidl_test

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl"
)

// project makes a module that holds files the working directory.
func project(t *testing.T, files tree) {
	t.Chdir(t.TempDir())
	tree{"go.mod": "module example.com/m\n"}.write(t, ".")
	files.write(t, ".")
}

// run compiles the inputs into gen and returns the warnings.
func run(t *testing.T, cfg aidl.Config, inputs ...string) string {
	t.Helper()
	cfg.OutDir, cfg.Inputs = "gen", inputs
	warnings, err := aidl.Generate(cfg)
	must(t, err)
	return strings.Join(warnings, "\n")
}

// refused checks that a run fails, and changes nothing.
func refused(t *testing.T, cfg aidl.Config, input string, parts ...string) {
	t.Helper()
	before := readTree(t, "gen")
	cfg.OutDir, cfg.Inputs = "gen", []string{input}
	_, err := aidl.Generate(cfg)
	if wantError(t, err, parts...); !maps.Equal(before, readTree(t, "gen")) {
		t.Error("the failed run changed the output")
	}
}

func wantFiles(t *testing.T, want ...string) {
	t.Helper()
	if got := slices.Sorted(maps.Keys(readTree(t, "gen"))); !slices.Equal(got, want) {
		t.Errorf("the output is %q, want %q", got, want)
	}
}

func wantQuiet(t *testing.T, warnings string) {
	t.Helper()
	if warnings != "" {
		t.Errorf("got the warnings:\n%s", warnings)
	}
}

// eachAge runs test twice. The second time, age makes the output what the first release wrote.
func eachAge(t *testing.T, test func(t *testing.T, age func())) {
	t.Run("recorded", func(t *testing.T) { test(t, func() {}) })
	t.Run("first release", func(t *testing.T) {
		test(t, func() {
			files := readTree(t, "gen")
			for name, code := range files {
				files[name] = regexp.MustCompile(`(?m)^//aidlgo:.*\n`).ReplaceAllString(code, "")
			}
			files.write(t, "gen")
		})
	})
}

var (
	missing = aidl.Config{AllowMissing: true}
	modules = tree{
		"lib/base/IDone.aidl": "package base; interface IDone { void done(); }",
		"lib/base/Mode.aidl":  "package base; /** Mode is a mode. */ enum Mode { ON }",
		"app/top/IJob.aidl":   "package top; import base.IDone; interface IJob { void run(IDone d, IStep s); }",
		"app/top/IStep.aidl":  "package top; interface IStep { void step(base.Mode m); }",
	}
)

func TestImportsKeepTheirVersion(t *testing.T) {
	eachAge(t, func(t *testing.T, age func()) {
		project(t, modules)
		run(t, aidl.Config{Version: 4, Roots: []string{"lib"}}, "app")
		if code := readTree(t, "gen")["base/idone_aidl.go"]; strings.Contains(code, "InterfaceVersion") {
			t.Errorf("an import has a version:\n%s", code)
		}
		run(t, aidl.Config{Version: 1, Hash: "one"}, "lib")
		age()
		for _, version := range []int32{0, 4, 5} {
			wantQuiet(t, run(t, aidl.Config{Version: version, Roots: []string{"lib"}}, "app/top/IJob.aidl"))
			wantText(t, readTree(t, "gen")["base/idone_aidl.go"], "DoneInterfaceVersion int32 = 1", `DoneInterfaceHash = "one"`)
		}
	})
}

func TestFileBesideAnInputFollowsItUntilNamed(t *testing.T) {
	project(t, modules)
	version := func(v int32, input string) {
		run(t, aidl.Config{Version: v, Roots: []string{"lib"}}, "app/top/"+input)
	}
	version(1, "IJob.aidl")
	version(2, "IJob.aidl")
	wantText(t, readTree(t, "gen")["top/istep_aidl.go"], "StepInterfaceVersion int32 = 2")
	version(7, "IStep.aidl")
	version(3, "IJob.aidl")
	wantText(t, readTree(t, "gen")["top/istep_aidl.go"], "StepInterfaceVersion int32 = 7")
}

func TestPlaceholderNeverReplacesARealType(t *testing.T) {
	eachAge(t, func(t *testing.T, age func()) {
		project(t, modules)
		run(t, aidl.Config{}, "lib")
		age()
		refused(t, missing, "app", "has the real base.IDone", "has the real base.Mode", "with -I")
	})
}

func TestUsersOfAReplacedPlaceholderAreNamed(t *testing.T) {
	project(t, modules)
	run(t, missing, "app")
	wantText(t, run(t, aidl.Config{}, "lib"),
		"gen/top/ijob_aidl.go is out of date, as IDone has", "as Mode has changed or gone: run aidlgo on IStep.aidl again")
	wantQuiet(t, run(t, aidl.Config{Roots: []string{"lib"}}, "app"))
	tree{"lib/base/Mode.aidl": `package base; @Backing(type="long") enum Mode { ON }`}.write(t, ".")
	wantText(t, run(t, aidl.Config{}, "lib"), "gen/top/istep_aidl.go is out of date")
}

func TestBindingRemovesThePlaceholder(t *testing.T) {
	eachAge(t, func(t *testing.T, age func()) {
		project(t, tree{
			"ITill.aidl": "package shop; parcelable Basket; interface ITill { void pay(in Basket b, in Uri u); }",
			"IMall.aidl": "package shop; interface IMall { ITill till(); }",
		})
		run(t, missing, "ITill.aidl")
		age()
		tree{"gen/shop/basket.go": "package shop\nimport \"net/url\"\ntype Basket struct{ url.URL }"}.write(t, ".")
		refused(t, missing, "ITill.aidl", "basket.go already declares Basket", "--type shop.Basket=Basket")
		bound := aidl.Config{Types: map[string]string{"shop.Basket": "Basket", "Uri": "example.com/x.URI"}}
		wantText(t, run(t, bound, "ITill.aidl"), "removed gen/shop/basket_aidl.go", "removed gen/android/net/uri_aidl.go")
		wantFiles(t, "shop/basket.go", "shop/itill_aidl.go")
		refused(t, missing, "IMall.aidl", "was generated with --type shop.Uri=example.com/x.URI")
	})
}

func TestStaleFilesAreRemovedOrNamed(t *testing.T) {
	project(t, tree{
		"src/a/A.aidl": "package a; parcelable A {}", "src/a/B.aidl": "package a; parcelable B {}",
		"src/b/C.aidl": "package b; enum C { X }", "more/D.aidl": "package a; parcelable D {}",
	})
	wantQuiet(t, run(t, aidl.Config{}, "src")+run(t, aidl.Config{}, "more")+run(t, aidl.Config{}, "src/a/A.aidl"))
	must(t, os.Rename("src/a/B.aidl", "src/a/Moved.aidl"))
	must(t, os.RemoveAll("src/b"))
	wantText(t, run(t, aidl.Config{}, "src/a/Moved.aidl"), "removed gen/a/b_aidl.go", "gen/b/c_aidl.go may be stale")
	tree{"src/a/A.aidl": "package a; parcelable A;"}.write(t, ".")
	wantText(t, run(t, aidl.Config{}, "src"), "removed gen/a/a_aidl.go", "removed gen/b/c_aidl.go")
	wantFiles(t, "a/d_aidl.go", "a/moved_aidl.go")
}

func TestRunsThatCannotShareAFolder(t *testing.T) {
	for want, files := range map[string]tree{
		"already declares Order": {"1/Order.aidl": "package a; parcelable Order {}", "2/IOrder.aidl": "package a; interface IOrder {}"},
		"has the code for a.A_B": {"1/A_B.aidl": "package a; parcelable A_B {}", "2/Ab.aidl": "package a; parcelable Ab {}"},
		"would import each other": {
			"1/A.aidl": "package a; parcelable A { b.E e; }", "1/E.aidl": "package b; enum E { X }",
			"2/B.aidl": "package b; parcelable B { a.F f; }", "2/F.aidl": "package a; enum F { X }",
		},
	} {
		eachAge(t, func(t *testing.T, age func()) {
			project(t, files)
			run(t, aidl.Config{}, "1")
			age()
			refused(t, aidl.Config{}, "2", want, "in one run")
			run(t, aidl.Config{}, "1", "2")
		})
	}
}

func TestAnotherLayoutIsNamed(t *testing.T) {
	project(t, tree{"A.aidl": "package a; parcelable A {}", "B.aidl": "package a; parcelable B {}"})
	run(t, aidl.Config{}, "A.aidl")
	wantText(t, run(t, aidl.Config{TrimPrefix: "a"}, "A.aidl"), "gen/a/a_aidl.go is stale, or from a run with another layout")
	wantText(t, run(t, aidl.Config{TrimPrefix: "a", Package: "other"}, "B.aidl"), "give every run the same --package")
}

func TestOutputDirectoryInsideAnotherIsLeftAlone(t *testing.T) {
	project(t, tree{"A.aidl": "package a; parcelable A { Uri u; }"})
	_, err := aidl.Generate(aidl.Config{Inputs: []string{"."}, OutDir: "gen/v1", AllowMissing: true})
	must(t, err)
	wantQuiet(t, run(t, aidl.Config{Types: map[string]string{"Uri": "net/url.URL"}}, "."))
	wantFiles(t, "a/a_aidl.go", "v1/a/a_aidl.go", "v1/android/net/uri_aidl.go")
}

func TestFrozenVersionsAreSkipped(t *testing.T) {
	const lamp = "package lamp; interface ILamp {}"
	project(t, tree{"src/lamp/ILamp.aidl": lamp, "src/aidl_api/lamp/1/lamp/ILamp.aidl": lamp})
	wantQuiet(t, run(t, aidl.Config{}, "src"))
	wantText(t, run(t, aidl.Config{}, "src/aidl_api"), "is now from src/aidl_api")
}

func TestNothingToGenerate(t *testing.T) {
	project(t, tree{"Basket.aidl": "package shop; parcelable Basket;"})
	wantText(t, run(t, aidl.Config{TrimPrefix: "shop"}, "."), "nothing was written")
}
