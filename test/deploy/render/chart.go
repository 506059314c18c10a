package main

import (
	"fmt"
	"path"
	"strings"

	"helm.sh/helm/v4/pkg/chart/common"
	"helm.sh/helm/v4/pkg/chart/common/util"
	"helm.sh/helm/v4/pkg/chart/v2/loader"
	"helm.sh/helm/v4/pkg/engine"
	appsv1 "k8s.io/api/apps/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/kubernetes/scheme"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
)

var strict = serializer.NewCodecFactory(scheme.Scheme, serializer.EnableStrict).UniversalDeserializer()

// renderChart gives the text of each template that is not empty, as `helm template` would.
func renderChart(folder string, input map[string]any) (any, error) {
	chart, err := loader.LoadDir(folder)
	if err != nil {
		return nil, err
	}
	release := common.ReleaseOptions{
		Name:      input["release"].(string),
		Namespace: input["namespace"].(string),
		IsInstall: true,
	}
	// This checks them against the schema.
	values, err := util.ToRenderValues(chart, input["values"].(map[string]any), release, nil)
	if err != nil {
		return nil, err
	}
	rendered, err := engine.Render(chart, values)
	if err != nil {
		return nil, err
	}
	files := map[string]string{}
	for name, text := range rendered {
		if strings.TrimSpace(text) == "" {
			continue
		}
		files[path.Base(name)] = text
		if path.Ext(name) != ".yaml" {
			continue
		}
		if err := checkManifest(text); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return files, nil
}

// checkManifest refuses unknown and doubled fields, and pods below the "restricted" standard.
func checkManifest(text string) error {
	object, _, err := strict.Decode([]byte(text), nil, nil)
	if runtime.IsNotRegisteredError(err) && strings.HasPrefix(text, "apiVersion: monitoring.coreos.com/v1\n") {
		return nil
	}
	deployment, isDeployment := object.(*appsv1.Deployment)
	if err != nil || !isDeployment {
		return err
	}
	evaluator, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	if err != nil {
		return err
	}
	pod := deployment.Spec.Template
	level := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
	result := policy.AggregateCheckResults(evaluator.EvaluatePod(level, &pod.ObjectMeta, &pod.Spec))
	if !result.Allowed {
		return fmt.Errorf("not a restricted pod: %s", result.ForbiddenDetail())
	}
	return nil
}
