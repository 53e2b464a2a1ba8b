package codec

import (
	"context"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// Show returns a tagged value, such as a Bundle, in a form that package json can encode. What JSON
// cannot hold is only named, and its descriptors are closed.
func Show(ctx context.Context, v any) any {
	switch v := v.(type) {
	case nil, []byte:
		return v
	case float32:
		return showFloat(v)
	case float64:
		return showFloat(v)
	case uint16:
		return showChar(v)
	case parcel.Size:
		return map[string]any{"width": v.Width, "height": v.Height}
	case parcel.SizeF:
		return map[string]any{"width": showFloat(v.Width), "height": showFloat(v.Height)}
	case parcel.Serializable:
		if t, ok := (parcel.Bundle{"": v}).Time(""); ok {
			return t.Format(time.RFC3339Nano)
		}
		return map[string]any{"@serializable": v.Name, "data": v.Data}
	case parcel.Holder:
		_ = v.Close()
		if v.Name() == "" {
			return nil
		}
		return map[string]string{"@parcelable": v.Name()}
	case parcel.ParcelableArray:
		_ = v.Close()
		return map[string]string{"@parcelable": "Parcelable[]"}
	case *binder.Object:
		return showObject(ctx, v)
	case *os.File:
		return showFile(v)
	}
	return showContainer(ctx, reflect.ValueOf(v))
}

func showContainer(ctx context.Context, v reflect.Value) any {
	switch kind := v.Kind(); {
	case kind != reflect.Slice && kind != reflect.Map:
		return v.Interface()
	case v.IsNil():
		return nil
	case kind == reflect.Slice:
		list := make([]any, v.Len())
		for i := range list {
			list[i] = Show(ctx, v.Index(i).Interface())
		}
		return list
	}
	// Keys that are not strings could print alike, so a map with any becomes a list of pairs.
	object, pairs := map[string]any{}, [][2]any{}
	for k, value := range v.Seq2() {
		shown := Show(ctx, value.Interface())
		if name, ok := k.Interface().(string); ok {
			object[name] = shown
		}
		pairs = append(pairs, [2]any{Show(ctx, k.Interface()), shown})
	}
	if len(object) == len(pairs) {
		return object
	}
	order := func(pair [2]any) string { return fmt.Sprintf("%T %[1]v", pair[0]) }
	slices.SortFunc(pairs, func(a, b [2]any) int { return strings.Compare(order(a), order(b)) })
	return pairs
}

func showObject(ctx context.Context, obj *binder.Object) any {
	if obj == nil {
		return nil
	}
	descriptor, err := obj.Descriptor(ctx)
	if err != nil {
		return map[string]string{"@object": "", "error": err.Error()}
	}
	return map[string]string{"@object": descriptor}
}

func showFile(f *os.File) any {
	if f == nil {
		return nil
	}
	defer f.Close()
	var target string
	// Not f.Fd, which would make the file blocking for its sender too.
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { target, _ = os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd)) })
	}
	return map[string]string{"@file": target}
}
