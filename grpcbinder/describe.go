package grpcbinder

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/gobinder/gobinder/aidl/schema"
)

// description lists the methods for binderctl and for Binder's interceptors. The messages are opaque
// types, so that a tool which knows only AIDL does not try to write one.
func (s *Server) description() string {
	methods := []schema.Method{{Name: "connect", Code: connectCode, Doc: "Prepares a client for streams."}}
	for _, name := range slices.Sorted(maps.Keys(s.methods)) {
		m := s.methods[name]
		request, response := "message", "message"
		d, _ := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(strings.ReplaceAll(name[1:], "/", ".")))
		if d, ok := d.(protoreflect.MethodDescriptor); ok {
			request, response = string(d.Input().FullName()), string(d.Output().FullName())
		}
		methods = append(methods, schema.Method{
			Name: name[1:], Code: m.code, Result: messageType(response, m.IsServerStream),
			Args: []schema.Arg{{Name: "request", Direction: schema.In, Type: *messageType(request, m.IsClientStream)}},
		})
	}
	return describe(serverDescriptor, methods)
}

func messageType(name string, stream bool) *schema.Type {
	if stream {
		name = "stream<" + name + ">"
	}
	return &schema.Type{Kind: schema.Opaque, Name: name}
}

func describe(descriptor string, methods []schema.Method) string {
	text, _ := json.Marshal(schema.Interface{Name: descriptor, Descriptor: descriptor, Methods: methods}) // has no value that can fail
	return string(text)
}
