{{ range .Data.ca_chain }}{{ . }}
{{ end }}{{ end -}}
