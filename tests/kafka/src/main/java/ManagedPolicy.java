import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** As a managed cluster would, refuses settings for segments. Only on topics with "managed" in their name. */
public class ManagedPolicy implements CreateTopicPolicy {
    @Override
    public void validate(RequestMetadata request) {
        for (String key : request.configs().keySet()) {
            if (request.topic().contains("managed") && key.startsWith("segment.")) {
                throw new PolicyViolationException(key + " cannot be set on this cluster");
            }
        }
    }

    @Override
    public void configure(Map<String, ?> configs) {}

    @Override
    public void close() {}
}
